! DMFT on the Bethe lattice for any NORB, with EDIpack as solver and hybfit as fitter.
!
!     mpif90 -cpp -D_MPI -ffree-line-length-none hybfit_chi2.f90 edipack_bethe.f90 $(pkg-config --cflags --libs edipack scifor)
!     echo "NORB=2 NBATH=3 ULOC=2,2 UST=1.2 JH=0.4 BETA=100 LMATS=256 LREAL=8" | tr ' ' '\n' > inputED.conf
!     ./a.out
!
! Energies are in units of the half bandwidth. Each orbital lies 0.1 above the one before it.
program edipack_bethe
  use EDIPACK
  use SCIFOR, only: pi, xi, init_MPI, finalize_MPI, to_lower
  use hybfit_chi2
  implicit none
  real(8), parameter :: mixing = 0.7d0, tolerance = 1d-4
  real(8), allocatable :: bath(:), docc(:)
  complex(8), allocatable :: hloc(:,:,:,:), z(:), zeta(:), delta(:,:), change(:,:)
  complex(8), allocatable, dimension(:,:,:,:,:) :: sigma, g
  integer :: iteration, orb, i

  call init_MPI()
  call ed_read_input("inputED.conf")
  if (Nspin /= 1) stop "This example is for NSPIN=1."
  allocate(hloc(1, 1, Norb, Norb), sigma(1, 1, Norb, Norb, Lmats), g(1, 1, Norb, Norb, Lmats), source=(0d0, 0d0))
  allocate(delta(Lmats, Norb), change(Lmats, Norb), source=(0d0, 0d0))
  allocate(bath(ed_get_bath_dimension()), docc(Norb))
  do orb = 1, Norb
     hloc(1, 1, orb, orb) = 0.1d0 * (orb - 1)
  end do
  call ed_set_hloc(hloc)
  call ed_init_solver(bath)
  z = [(xi * pi / beta * (2 * i - 1), i = 1, Lmats)]

  do iteration = 1, Nloop
     do orb = 1, Norb
        ! On the Bethe lattice Delta = G / 4.
        zeta = z + xmu - hloc(1, 1, orb, orb) - sigma(1, 1, orb, orb, :)
        change(:, orb) = 0.5d0 / (zeta + sqrt(zeta - 1) * sqrt(zeta + 1)) - delta(:, orb)
        delta(:, orb) = delta(:, orb) + merge(1d0, mixing, iteration == 1) * change(:, orb)
        g(1, 1, orb, orb, :) = delta(:, orb)
        if (to_lower(trim(cg_scheme)) == "weiss") g(1, 1, orb, orb, :) = 1 / (z + xmu - hloc(1, 1, orb, orb) - delta(:, orb))
     end do
     if (sum(abs(change)) < tolerance * sum(abs(delta))) exit
     call hybfit_chi2_fitgf(g, bath, options="--cost self-energy")  ! was: call ed_chi2_fitgf(g, bath)
     call ed_solve(bath)
     call ed_get_sigma(sigma, axis="m")
  end do

  call ed_get_docc(docc)
  write(*, "(A,I0,A,*(F9.5))") trim(merge("converged    ", "not converged", iteration <= Nloop)) // " after ", iteration - 1, &
       " iterations, double occupancy", docc
  call finalize_MPI()
end program edipack_bethe
